from shiftwatch_agents.commands.cli import main

main()

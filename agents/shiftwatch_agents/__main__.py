from shiftwatch_agents.cli import main

main()

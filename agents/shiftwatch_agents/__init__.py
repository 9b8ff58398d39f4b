"""The worker, the engine and the command line. The command line is the public interface."""

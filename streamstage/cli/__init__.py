"""One command a file. Heavy imports happen inside the command, so that help is instant."""

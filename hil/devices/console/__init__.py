"""The `console` driver: a device that takes commands and prints samples as lines of text."""

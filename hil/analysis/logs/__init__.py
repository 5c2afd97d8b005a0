"""Other tools' logs: file -> table -> signals -> command and response -> steps -> grades."""

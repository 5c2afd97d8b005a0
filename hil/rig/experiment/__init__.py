"""The kinds of test. Each file holds one kind's table, its segments and its analysis."""

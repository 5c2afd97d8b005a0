"""Selection, variation and migration on whole populations in the unit cube.

They follow Rudolph (1990), Kliesch's lecture notes and Schlierkamp-Voosen (1999), whose equation
numbers these are. Truncation and uniform mating are in `strategies.es.rules`.
"""

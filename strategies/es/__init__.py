"""The evolution strategies of Ottersbach (2004); sections and equation numbers are hers."""

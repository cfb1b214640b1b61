"""One loader for every kind of component, their isolation, and the look-ahead guard."""

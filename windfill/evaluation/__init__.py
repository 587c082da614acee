"""How good a method is: on withheld stations, and from one region to another."""

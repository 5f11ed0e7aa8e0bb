# Lets Home Assistant take this repository as one of add-ons.
name: pvedge

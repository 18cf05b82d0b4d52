"""Each module is the executable of its name: a function `main(setup)`."""

"""`mdg compare`: the paper's evaluation (its section V), repeated on any scenario."""

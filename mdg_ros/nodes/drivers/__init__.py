"""Each module gives the sink one kind of vehicle: a function `make(host)`."""

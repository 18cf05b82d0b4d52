"""The paper's tours: MDG-EH, and Wang's baseline."""

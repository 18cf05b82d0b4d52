"""The methods side by side: the paper's section V on any scenario. Others run the missions."""

"""What drives a tour: each back end behind one small interface."""

"""The shortest closed tour that touches every disk: the close-enough travelling salesman."""

from mdg_ros.planning.tours.close_enough.solve import DiskTour, shortest_tour

__all__ = ["DiskTour", "shortest_tour"]

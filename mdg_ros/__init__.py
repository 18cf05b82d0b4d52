"""Plans and runs the tours of a mobile sink that collects data from solar-powered sensors."""

from pkgutil import extend_path

# Lets a checkout find the compiled `mdg_ros.msg` of an installed copy.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

# A sortie that has not left yet.
string vehicle  # its name in the fleet; empty for a lone vehicle
float64 leaves_s
float64 returns_s
float64[] route_x_m
float64[] route_y_m

# One stop, planned against actual. Times are since the mission began.
float64 x_m
float64 y_m
float64 planned_arrival_s
float64 planned_wait_s
float64 arrival_s
float64 wait_s
float64 error_m  # from where it was to stand
bool reached
string reason  # why it was missed or cut short

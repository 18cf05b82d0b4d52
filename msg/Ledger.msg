# The final account: sensed = delivered + buffered + lost.
float64 time_s  # since the mission began
float64 sensed_kbit
float64 delivered_kbit
float64 buffered_kbit
string[] loss_reasons
float64[] lost_kbit  # for each reason

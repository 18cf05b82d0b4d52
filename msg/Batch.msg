# One reading or block of readings. (sensor_id, boot_id, seq) names it for ever.
string sensor_id  # the sensor that sensed it
int64 boot_id  # differs each time that sensor starts
int64 seq
float64 sensed_at_s
int64 bits  # a simulated batch is larger than its payload
uint8[] payload

# The name of a Batch.
string sensor_id
int64 boot_id
int64 seq

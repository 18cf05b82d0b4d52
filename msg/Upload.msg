# A sensor's answer to a poll. It keeps the batches until it has a Receipt.
float64 time_s  # since the mission began
string sensor_id
Batch[] batches
float64 waiting_kbit  # due, and not yet sent
string vehicle  # whose poll it answers

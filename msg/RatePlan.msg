# How fast each sensor senses in one period, and where its data goes.
float64 time_s  # since the mission began
int64 period
float64[] rate_kbps  # per sensor
int64[] tail  # per link in use: from this sensor
int64[] head  # to this one
float64[] kbps
float64[] upload_kbit  # per sensor, for the whole tour
Contact[] contacts

# What ADMM took to agree on it.
int64 rounds
int64 messages
int64 bytes
float64 radio_j
float64[] round_violation
float64[] round_fair_rate_kbps
float64[] round_relayed_kbps
float64[] round_uploaded_kbps

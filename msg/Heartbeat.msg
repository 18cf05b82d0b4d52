# How far one process has got. Simulated time moves only when no message is on its way.
# Internal: the arrays follow this release's list of topics.
string process
int64 incarnation  # differs each time it starts
int64 beat  # counts up twice a second while it is idle
string phase  # empty until it has started its roles
float64 wake_s  # when it next has something to do
int64[] sent  # -1 where it does not publish
int64[] received  # -1 where it does not subscribe
int64[] matched  # subscribers that its publishers have found
int64[] found  # publishers that it has found

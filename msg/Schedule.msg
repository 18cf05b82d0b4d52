# The timetable: when each sortie of the round leaves next.
float64 time_s  # since the mission began
PlannedSortie[] sorties  # the earliest first
int64[] late  # sensors whose data will wait longer than mission.max_age_s
bool is_done  # no sortie is out, and no other will leave

# Something that the operator should know.
float64 time_s  # since the mission began
string source  # the node
int64 level  # 0 withdraws an earlier notice of this kind, 1 is a warning, 2 an error
string kind
string text

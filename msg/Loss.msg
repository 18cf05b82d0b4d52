# A batch that a sensor held and no longer has.
Batch batch
string reason

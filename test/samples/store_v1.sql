BEGIN TRANSACTION;
CREATE TABLE batches (
    sensor_id TEXT NOT NULL, boot_id INTEGER NOT NULL, seq INTEGER NOT NULL,
    sensed_at_s REAL NOT NULL, collected_at_s REAL NOT NULL, bits INTEGER NOT NULL,
    payload BLOB NOT NULL,
    PRIMARY KEY (sensor_id, boot_id, seq)
);
INSERT INTO "batches" VALUES('007',3,0,60.0,3700.0,24,X'00FF10');
CREATE TABLE losses (
    sensor_id TEXT NOT NULL, boot_id INTEGER NOT NULL, seq INTEGER NOT NULL,
    holder_id TEXT NOT NULL, sensed_at_s REAL NOT NULL, bits INTEGER NOT NULL, reason TEXT NOT NULL,
    PRIMARY KEY (sensor_id, boot_id, seq, holder_id)
);
INSERT INTO "losses" VALUES('007',3,1,'007',180.0,16,'sensor died');
CREATE INDEX batches_by_time ON batches (sensed_at_s);
COMMIT;
PRAGMA user_version = 1;

BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0003');
CREATE TABLE campaigns (
	number INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	id TEXT, 
	state TEXT NOT NULL, 
	fingerprint TEXT NOT NULL, 
	summary TEXT NOT NULL, 
	recurrence TEXT, 
	tests BIGINT NOT NULL, 
	began_at DOUBLE NOT NULL, 
	ended_at DOUBLE, 
	verdict TEXT, 
	spec TEXT NOT NULL, 
	results BLOB, 
	UNIQUE (id)
);
INSERT INTO "campaigns" VALUES(1,'diag-1','finished','e5736ee7f9a4fe626a4f9f49e4c366a1','sh on n[1-7], all pairs',NULL,21,1.79800858897746038437e+09,1.79800860274974441525e+09,'6 healthy, 1 faulty, 1 faulty link, 5 slow pairs','{"hosts": ["n1", "n2", "n3", "n4", "n5", "n6", "n7"], "links": null, "every_pair": true, "faults": 2, "method": {"probe": "command", "command": "sh -c ''case \" $1 $2 \" in *\" n3 \"*) echo no route >&2; exit 1;; \" n1 n2 \"|\" n2 n1 \") exit 1;; *\" n5 \"*) echo 1 Gbit/s;; *) echo 10 Gbit/s;; esac'' test {a} {b}", "both_ways": false, "duration": 1.0, "timeout": null, "port": 5201, "address": null}, "slow_factor": 3.0, "better": null}',X'78019D93510B83201485FF8AF81C9BB6B5C11EF737A287600E02B13115F6F3D373F7B2A994055DA23CDE73BEAE7DCF4DCB1BC6CD35D6D768AD7A8427D97682AE8308EFEF471B3FF3A161417082E012EB739C3404C66B1D57845B7D26C7AC1B9DB74CDE9899D97BF64E7DC56788BB58D36E99666863A04AD78B8C0041C863BD3B097720B22AFEA101E1AAA440A3823DC01940497114696CC74D002A70D3F46024F6C6C716699ADCCFA5F830990A32F1697A2AF852FE02DF9C23CABF1D301D1E00AEE745F177C2261615B0E9241560FFB1181659C00D7D');
INSERT INTO "campaigns" VALUES(2,'diag-2','finished','aa724ffd123d967d53576ea95cb5f9ae','sh on n[1-8], up to 1 fault',NULL,10,1.79800860286346817018e+09,1.79800860297206878662e+09,'6 healthy, 2 faulty','{"hosts": ["n1", "n2", "n3", "n4", "n5", "n6", "n7", "n8"], "links": null, "every_pair": false, "faults": 1, "method": {"probe": "command", "command": "sh -c ''case \"$1$2\" in *n1*|*n2*) exit 1;; esac'' test {a} {b}", "both_ways": false, "duration": 1.0, "timeout": null, "port": 5201, "address": null}, "slow_factor": 3.0, "better": null}',X'78019551390AC02010FC8A58DB98FB2F6221C480204B40853C3F3AA64A614C33E83297AB529C062E18A7B5E0619CB77B3E51F23EDFCBCC5E2EB2104D4C8149AE05CB920592B1E06942784B1ED60CD6F4C192606D057BE3D19560DF884730C1BED7182FAA0BE995A0785D48A34B35FED5A51AE3733ABAE81BF4DF79E9');
INSERT INTO "campaigns" VALUES(3,'diag-3','open','b09dea2a1fea31f6ffb3e58a804d845b','sh on n[1-8], up to 2 faults',NULL,12,1.7980086029750049114e+09,NULL,NULL,'{"hosts": ["n1", "n2", "n3", "n4", "n5", "n6", "n7", "n8"], "links": null, "every_pair": false, "faults": 2, "method": {"probe": "command", "command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}", "both_ways": false, "duration": 1.0, "timeout": null, "port": 5201, "address": null}, "slow_factor": 3.0, "better": null}',NULL);
CREATE TABLE control (
	id INTEGER NOT NULL, 
	revision BIGINT NOT NULL, 
	fence BIGINT NOT NULL, 
	holder TEXT, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "control" VALUES(1,4,3,NULL,0.0);
CREATE TABLE jobs (
	"key" INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	id TEXT NOT NULL, 
	a TEXT NOT NULL, 
	b TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	spec TEXT NOT NULL, 
	duration DOUBLE NOT NULL, 
	weight DOUBLE NOT NULL, 
	splittable BOOLEAN NOT NULL, 
	timeout DOUBLE, 
	slot DOUBLE NOT NULL, 
	origin TEXT, 
	added_at DOUBLE NOT NULL, 
	release_at DOUBLE NOT NULL, 
	revision BIGINT NOT NULL, 
	state TEXT NOT NULL, 
	progress BIGINT NOT NULL, 
	total BIGINT NOT NULL, 
	checkpoint TEXT, 
	failures INTEGER NOT NULL, 
	retry_at DOUBLE NOT NULL, 
	error TEXT, 
	result TEXT, 
	finished_at DOUBLE, 
	UNIQUE (id), 
	FOREIGN KEY(a) REFERENCES processors (name), 
	FOREIGN KEY(b) REFERENCES processors (name)
);
INSERT INTO "jobs" VALUES(32,'diag-3.1-n7-n2','n7','n2','probe','{"id": "diag-3.1-n7-n2", "a": "n7", "b": "n2", "duration": 1.0, "timeout": 720, "probe": {"campaign": "diag-3", "options": {"command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}"}}}',1.0,1.0,0,720.0,1.0,'diag-3',1.7980086029750049114e+09,1.7980086029750049114e+09,4,'done',1,1,NULL,0,0.0,NULL,'{"passed": true}',1.79800860299761748311e+09);
INSERT INTO "jobs" VALUES(33,'diag-3.2-n3-n6','n3','n6','probe','{"id": "diag-3.2-n3-n6", "a": "n3", "b": "n6", "duration": 1.0, "timeout": 720, "probe": {"campaign": "diag-3", "options": {"command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}"}}}',1.0,1.0,0,720.0,1.0,'diag-3',1.7980086029750049114e+09,1.7980086029750049114e+09,4,'done',1,1,NULL,0,0.0,NULL,'{"passed": true}',1.79800860301358890534e+09);
INSERT INTO "jobs" VALUES(34,'diag-3.3-n4-n5','n4','n5','probe','{"id": "diag-3.3-n4-n5", "a": "n4", "b": "n5", "duration": 1.0, "timeout": 720, "probe": {"campaign": "diag-3", "options": {"command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}"}}}',1.0,1.0,0,720.0,1.0,'diag-3',1.7980086029750049114e+09,1.7980086029750049114e+09,4,'pending',0,1,NULL,0,0.0,NULL,NULL,NULL);
INSERT INTO "jobs" VALUES(35,'diag-3.4-n1-n8','n1','n8','probe','{"id": "diag-3.4-n1-n8", "a": "n1", "b": "n8", "duration": 1.0, "timeout": 720, "probe": {"campaign": "diag-3", "options": {"command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}"}}}',1.0,1.0,0,720.0,1.0,'diag-3',1.7980086029750049114e+09,1.7980086029750049114e+09,4,'pending',0,1,NULL,0,0.0,NULL,NULL,NULL);
INSERT INTO "jobs" VALUES(36,'diag-3.5-n3-n1','n3','n1','probe','{"id": "diag-3.5-n3-n1", "a": "n3", "b": "n1", "duration": 1.0, "timeout": 720, "probe": {"campaign": "diag-3", "options": {"command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}"}}}',1.0,1.0,0,720.0,1.0,'diag-3',1.7980086029750049114e+09,1.7980086029750049114e+09,4,'pending',0,1,NULL,0,0.0,NULL,NULL,NULL);
INSERT INTO "jobs" VALUES(37,'diag-3.6-n7-n4','n7','n4','probe','{"id": "diag-3.6-n7-n4", "a": "n7", "b": "n4", "duration": 1.0, "timeout": 720, "probe": {"campaign": "diag-3", "options": {"command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}"}}}',1.0,1.0,0,720.0,1.0,'diag-3',1.7980086029750049114e+09,1.7980086029750049114e+09,4,'pending',0,1,NULL,0,0.0,NULL,NULL,NULL);
INSERT INTO "jobs" VALUES(38,'diag-3.7-n5-n6','n5','n6','probe','{"id": "diag-3.7-n5-n6", "a": "n5", "b": "n6", "duration": 1.0, "timeout": 720, "probe": {"campaign": "diag-3", "options": {"command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}"}}}',1.0,1.0,0,720.0,1.0,'diag-3',1.7980086029750049114e+09,1.7980086029750049114e+09,4,'pending',0,1,NULL,0,0.0,NULL,NULL,NULL);
INSERT INTO "jobs" VALUES(39,'diag-3.8-n2-n8','n2','n8','probe','{"id": "diag-3.8-n2-n8", "a": "n2", "b": "n8", "duration": 1.0, "timeout": 720, "probe": {"campaign": "diag-3", "options": {"command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}"}}}',1.0,1.0,0,720.0,1.0,'diag-3',1.7980086029750049114e+09,1.7980086029750049114e+09,4,'pending',0,1,NULL,0,0.0,NULL,NULL,NULL);
INSERT INTO "jobs" VALUES(40,'diag-3.9-n2-n4','n2','n4','probe','{"id": "diag-3.9-n2-n4", "a": "n2", "b": "n4", "duration": 1.0, "timeout": 720, "probe": {"campaign": "diag-3", "options": {"command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}"}}}',1.0,1.0,0,720.0,1.0,'diag-3',1.7980086029750049114e+09,1.7980086029750049114e+09,4,'pending',0,1,NULL,0,0.0,NULL,NULL,NULL);
INSERT INTO "jobs" VALUES(41,'diag-3.10-n5-n1','n5','n1','probe','{"id": "diag-3.10-n5-n1", "a": "n5", "b": "n1", "duration": 1.0, "timeout": 720, "probe": {"campaign": "diag-3", "options": {"command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}"}}}',1.0,1.0,0,720.0,1.0,'diag-3',1.7980086029750049114e+09,1.7980086029750049114e+09,4,'pending',0,1,NULL,0,0.0,NULL,NULL,NULL);
INSERT INTO "jobs" VALUES(42,'diag-3.11-n6-n7','n6','n7','probe','{"id": "diag-3.11-n6-n7", "a": "n6", "b": "n7", "duration": 1.0, "timeout": 720, "probe": {"campaign": "diag-3", "options": {"command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}"}}}',1.0,1.0,0,720.0,1.0,'diag-3',1.7980086029750049114e+09,1.7980086029750049114e+09,4,'pending',0,1,NULL,0,0.0,NULL,NULL,NULL);
INSERT INTO "jobs" VALUES(43,'diag-3.12-n8-n3','n8','n3','probe','{"id": "diag-3.12-n8-n3", "a": "n8", "b": "n3", "duration": 1.0, "timeout": 720, "probe": {"campaign": "diag-3", "options": {"command": "sh -c ''case \"$1$2\" in *n4*) test -e gate || sleep 600; exit 1;; esac'' test {a} {b}"}}}',1.0,1.0,0,720.0,1.0,'diag-3',1.7980086029750049114e+09,1.7980086029750049114e+09,4,'pending',0,1,NULL,0,0.0,NULL,NULL,NULL);
CREATE TABLE plans (
	number INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	cause TEXT NOT NULL, 
	made_at DOUBLE NOT NULL, 
	jobs BIGINT NOT NULL, 
	cost DOUBLE NOT NULL, 
	lower_bound DOUBLE NOT NULL, 
	status TEXT NOT NULL, 
	body BLOB
);
CREATE TABLE processors (
	name TEXT NOT NULL, 
	drained BOOLEAN NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "processors" VALUES('n4',0);
INSERT INTO "processors" VALUES('n6',0);
INSERT INTO "processors" VALUES('n1',0);
INSERT INTO "processors" VALUES('n3',0);
INSERT INTO "processors" VALUES('n5',0);
INSERT INTO "processors" VALUES('n7',0);
INSERT INTO "processors" VALUES('n2',0);
INSERT INTO "processors" VALUES('n8',0);
CREATE TABLE rates (
	a TEXT NOT NULL, 
	b TEXT NOT NULL, 
	bytes_a_second DOUBLE NOT NULL, 
	PRIMARY KEY (a, b)
);
CREATE TABLE recurrences (
	id TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	summary TEXT NOT NULL, 
	spec TEXT NOT NULL, 
	expression TEXT NOT NULL, 
	timezone TEXT NOT NULL, 
	last_tick DOUBLE NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE slices (
	token TEXT NOT NULL, 
	job BIGINT NOT NULL, 
	first BIGINT NOT NULL, 
	last BIGINT NOT NULL, 
	outcome TEXT NOT NULL, 
	started_at DOUBLE NOT NULL, 
	ended_at DOUBLE, 
	PRIMARY KEY (token, job), 
	FOREIGN KEY(job) REFERENCES jobs ("key") ON DELETE CASCADE
);
CREATE INDEX ix_jobs_origin ON jobs (origin);
CREATE INDEX ix_jobs_revision ON jobs (revision);
CREATE INDEX ix_jobs_state ON jobs (state);
CREATE INDEX ix_slices_job ON slices (job);
CREATE INDEX ix_campaigns_state ON campaigns (state);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('campaigns',3);
INSERT INTO "sqlite_sequence" VALUES('jobs',43);
INSERT INTO "sqlite_sequence" VALUES('plans',4);
COMMIT;

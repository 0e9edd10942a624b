-- SQLite has no checksums, so every row ends with a sum of its own: see table.go.
-- The numbers of a row come first, then its bytes if it has any.

-- One row: the counters that never hand out a number twice, the bytes that are
-- allotted but not yet written, and the store's identity.
CREATE TABLE store (
  one               INTEGER PRIMARY KEY,
  next_serial       INTEGER,
  next_extent       INTEGER,
  next_name         INTEGER,
  highest_requested INTEGER,
  allotted          INTEGER,
  id                BLOB,
  sum               INTEGER
);

-- A relative path is relative to the store's directory.
CREATE TABLE devices (position INTEGER PRIMARY KEY, path BLOB, sum INTEGER);

-- The serial is the inode number. Times are nanoseconds since 1970.
CREATE TABLE objects (
  serial    INTEGER PRIMARY KEY,
  partition INTEGER,
  id        INTEGER,
  flags     INTEGER,
  parent    INTEGER,
  mode      INTEGER,
  uid       INTEGER,
  gid       INTEGER,
  rdev      INTEGER,
  links     INTEGER,
  size      INTEGER,
  used      INTEGER,
  members   INTEGER,
  created   INTEGER,
  accessed  INTEGER,
  modified  INTEGER,
  changed   INTEGER,
  sum       INTEGER
);
CREATE UNIQUE INDEX objects_by_id ON objects (partition, id);
-- Objects with work left for the next mount: removed (1), not yet placed (2),
-- perhaps worth compacting (32), or with a command on their members half done (1024).
CREATE INDEX objects_unfinished ON objects (serial) WHERE flags & 1059;

-- A directory's entries, and a table's named sessions. A partition's collections
-- lie under its serial made negative, and the functions under the root's.
CREATE TABLE entries (
  parent INTEGER,
  child  INTEGER,
  name   BLOB,
  sum    INTEGER,
  PRIMARY KEY (parent, name)
) WITHOUT ROWID;
CREATE INDEX entries_by_child ON entries (child, parent, name, sum);
CREATE INDEX entries_by_name ON entries (name, child);

-- The amount orders the values that are numbers, and is zero for the others. On
-- page 4 a value is a collection's serial and then the object's ID, big-endian.
CREATE TABLE attributes (
  object INTEGER,
  page   INTEGER,
  number INTEGER,
  amount INTEGER,
  value  BLOB,
  sum    INTEGER,
  PRIMARY KEY (object, page, number)
) WITHOUT ROWID;
CREATE INDEX attributes_by_value ON attributes (page, number, coalesce(substr(value, 1, 64), x''), object) WHERE page - 4 != 0;
CREATE INDEX attributes_by_amount ON attributes (page, number, amount, object) WHERE amount;
CREATE INDEX attributes_by_collection ON attributes (value, object) WHERE page - 4 = 0;

-- The names of the numbered attributes on page 10000h.
CREATE TABLE attribute_names (number INTEGER PRIMARY KEY, name BLOB UNIQUE, sum INTEGER);

-- Bytes [start, start+length) of an object are those of an extent from skip on.
-- What no span covers is a hole. Extent 0 is a hole whose space is allotted, and
-- only it can lie past the object's end.
CREATE TABLE spans (
  object INTEGER,
  start  INTEGER,
  length INTEGER,
  extent INTEGER,
  skip   INTEGER,
  sum    INTEGER,
  PRIMARY KEY (object, start)
) WITHOUT ROWID;
CREATE INDEX spans_by_extent ON spans (extent);

-- An extent is size immutable bytes: in runs on the device (offset and length,
-- 64 bits each, little-endian), or with no runs in inline_data. With neither it
-- stands for bytes that a repair found lost. It is a row group if it spells more
-- than 0 bytes of a file. refs counts the objects that have spans of it.
CREATE TABLE extents (
  id      INTEGER PRIMARY KEY,
  refs    INTEGER,
  size    INTEGER,
  spelled INTEGER,
  runs    BLOB,
  sum     INTEGER
);
CREATE INDEX extents_unused ON extents (id) WHERE refs = 0;

-- These three lie apart so that reading one kind never pages in another.
-- Checksums are a CRC32C for each 4 KiB, and then the IEEE CRC32 of them all.
CREATE TABLE checksums   (extent INTEGER PRIMARY KEY, value BLOB, sum INTEGER);
CREATE TABLE inline_data (extent INTEGER PRIMARY KEY, value BLOB, sum INTEGER);
CREATE TABLE descriptors (extent INTEGER PRIMARY KEY, value BLOB, sum INTEGER);

-- The device's free runs, no two of which touch.
CREATE TABLE free (start INTEGER PRIMARY KEY, length INTEGER, sum INTEGER);

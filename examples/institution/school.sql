CREATE TABLE course (id INTEGER PRIMARY KEY, title TEXT NOT NULL, topic TEXT NOT NULL);
INSERT INTO course VALUES (1, 'Introduction to AI', 'ai'), (2, 'Databases', 'databases');

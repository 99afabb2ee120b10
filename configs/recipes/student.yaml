# Another name for `two-views`: its full-band view is the teacher's student.
extends: two-views

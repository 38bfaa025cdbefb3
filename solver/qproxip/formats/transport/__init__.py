"""Problems and answers as .npz files, the form in which they travel to a server and rest there.

docs/files.md lists the members.
"""

MEDIA_TYPE = "application/x-npz"

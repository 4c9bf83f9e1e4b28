# Zoë's note
INSERT DATA { <x:z> <x:note> """Zoë
Müller""" }

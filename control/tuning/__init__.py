"""Every number that tunes a controller and is not a site's setting, each with its reason.

A kernel takes these as arguments. It would otherwise keep an old value, since its cache watches only its
own file.
"""

"""What every layer needs, and which knows nothing of survival or of nets. Any layer may use these modules:

errors, arrays              the checks of arguments, and small helpers
text, frozen, progress      how results read
style, diagram              how figures look
files, folders              writing that cannot leave half a file
documents, sections         the TOML document that nets and fits are saved as
"""

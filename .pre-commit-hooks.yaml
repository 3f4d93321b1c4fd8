- id: fgaops-validate
  name: fgaops validate
  description: Checks FGAStore, FGAModel and FGATuple manifests offline.
  language: python
  # A model's edit can break tuples in files that did not change, so all are read.
  entry: fgaops validate
  args: [-f, .]
  pass_filenames: false
  files: \.(ya?ml|json)$

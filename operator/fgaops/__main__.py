from fgaops.cli import main

main()

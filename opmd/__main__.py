from opmd.cli import main

main()

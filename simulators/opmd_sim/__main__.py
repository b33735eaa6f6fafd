from opmd_sim.cli import main

main()

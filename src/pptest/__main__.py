from pptest.cli import main

main()

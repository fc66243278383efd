from restwave._cli import main

main()

// Command dfc runs a node of DFC, a distributed cache for object stores.
package main

import (
	"os"

	"github.com/dfc-cache/dfc/internal/cli"
	"github.com/dfc-cache/dfc/internal/node"
)

func main() { os.Exit(cli.Main(node.Run)) }

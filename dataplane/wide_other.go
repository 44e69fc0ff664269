//go:build !amd64

package dataplane

import (
	"mapbr/internal/lanes"
	"mapbr/internal/packet"
	"mapbr/rules"
)

const notWide = "lanes.Wide is set without the assembly"

func checkWide(*headerWords, *wideWay, *packet.Frame, *rules.Batch, int, uint8) lanes.Set {
	panic(notWide)
}

func admitWide(*headerWords, *wideWay, lanes.Set, int, *rules.Batch, *wideTables) lanes.Set {
	panic(notWide)
}

func rewriteWide(*headerWords, *wideWay, lanes.Set, int, *packet.Frame) { panic(notWide) }

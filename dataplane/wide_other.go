//go:build !amd64

package dataplane

import (
	"mapbr/internal/lanes"
	"mapbr/internal/packet"
)

const notWide = "lanes.Wide is set without the assembly"

func checkWide(*batch, *wideWay, *packet.Frame, int, uint8) lanes.Set               { panic(notWide) }
func admitWide(*batch, *wideWay, lanes.Set, int, *policy, *uint16, *bool) lanes.Set { panic(notWide) }
func rewriteWide(*batch, *wideWay, lanes.Set, int, *packet.Frame, *uint64)          { panic(notWide) }

package mgmt

import (
	"mapbr/config"
	"mapbr/internal/control/memory"
	"mapbr/internal/format/textfile"
)

// loadOptions are for one load in a running relay, which must neither wait for a
// file for ever nor be killed for want of memory.
func loadOptions(progress func(step string)) config.Options {
	return config.Options{NeedPorts: true, Progress: progress, ReadTimeout: textfile.ReloadTimeout, CheckMemory: memory.Guard()}
}

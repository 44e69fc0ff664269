package config

import (
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"mapbr/internal/format/textfile"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
	"mapbr/rules"
)

// The limits on a configuration, its rule and binding files included.
const (
	MaxPorts    = 32
	MaxDomains  = 65_535
	MaxRules    = 1_000_000
	MaxBindings = 50_000_000
)

// Options say how to load a configuration.
type Options struct {
	// NeedPorts refuses a file that lacks the ports that its domains need.
	NeedPorts bool
	// Progress, if set, is called with a line of text for about every million bindings.
	Progress func(step string)
	// ReadTimeout, if set, is the longest wait for an answer from a file, which may be a
	// pipe or lie on a file system that hangs.
	ReadTimeout time.Duration
	// CheckMemory, if set, is called before each large allocation, with an estimate of the
	// bytes that the load will have taken in all. An error refuses the configuration.
	CheckMemory func(bytes int64) error
	// Records, if set, gives the rules and bindings of each domain. Those that the file lists or
	// names are then not read.
	Records func(domain string) ([]rules.Rule, []rules.Binding)
}

// Load reads and checks a configuration file, and the files that it names. The
// error is of type Problems.
func Load(path string, o Options) (*Config, error) {
	file, err := textfile.Open(path, o.ReadTimeout)
	if err != nil {
		return nil, exportError(textfile.Unreadable(path, err))
	}
	defer file.Close()
	if size := file.Size(); size <= tomlfile.MaxSize { // A larger file is refused unread.
		if err := o.checkTOMLMemory(path, size); err != nil {
			return nil, err
		}
	}
	data, err := file.ReadAll(tomlfile.MaxSize)
	if err != nil {
		return nil, exportError(err)
	}
	return Parse(path, data, o)
}

// Parse is Load for a file that is in memory.
func Parse(path string, data []byte, o Options) (*Config, error) {
	if err := o.checkTOMLMemory(path, int64(len(data))); err != nil {
		return nil, err
	}
	file, err := tomlfile.Parse(path, data)
	if err != nil {
		return nil, exportError(err)
	}
	c, err := read(path, file, o)
	if err == nil {
		c.Text = data
	}
	return c, err
}

// A loader fills in a Config, and reports to its file what is wrong.
type loader struct {
	*Config
	options Options
	file    *tomlfile.File
	ports   []*tomlfile.Table // one for each of Ports
	filters []*tomlfile.Table // one for each of Filters
	domains []*domain

	ruleCount, bindingCount int

	memory int64 // the estimate so far, in bytes
	gaveUp bool  // A file hung or did not fit, so no other is read, and no table is built.
}

func read(path string, file *tomlfile.File, o Options) (*Config, error) {
	l := loader{Config: &Config{Path: path}, options: o, file: file, memory: memoryPerTOMLByte * int64(file.Size())}
	l.readDPDK(file.Table("dpdk"))
	l.readReassembly(file.Table("reassembly"))
	l.readAnycast(file.Table("anycast"))
	l.readMgmt(file.Table("mgmt"))
	l.readHost(file.Table("host"))
	l.readChanges()
	l.readSFlow(file.Table("sflow"))
	l.readPorts()
	l.readDomains()
	l.readFilters()
	l.assignFaces()
	icmp := file.Table("icmp")
	l.readICMP(icmp)
	l.checkPortsServeDomains()
	l.compile()
	l.checkFiltersFit()
	l.checkHostAddresses()
	if err := file.Finish(); err != nil {
		return nil, exportError(err)
	}
	l.audit(icmp)
	l.Warnings, l.lines = exportProblems(file.Report.Warnings()), file.Lines()
	return l.Config, nil
}

// path parses a path, which is relative to the configuration file.
func (l *loader) path(s string) (string, error) {
	path, err := value.Text(s)
	if err != nil || filepath.IsAbs(path) {
		return path, err
	}
	return filepath.Join(filepath.Dir(l.Path), path), nil
}

func (l *loader) progress(format string, args ...any) {
	if l.options.Progress != nil {
		l.options.Progress(textfile.Printable(fmt.Sprintf(format, args...)))
	}
}

// tables returns an array of tables, and reports an error if it has more than most.
func (l *loader) tables(key string, most int) []*tomlfile.Table {
	tables := l.file.Tables(key)
	if len(tables) > most {
		tables[most].Errorf("", "there are more than the limit of %s; remove some", textfile.Count(most))
	}
	return tables
}

// uniqueValues holds values that no two tables may share, with the line of each.
type uniqueValues map[string]int

func (u uniqueValues) add(t *tomlfile.Table, key, text string) {
	if line, taken := u[strings.ToLower(text)]; taken && t.Sound(key) {
		t.Errorf(key, "%s is taken by line %d; give each its own", textfile.Quote(text), line)
		return
	}
	u[strings.ToLower(text)] = t.Place(key).Line
}

// readName reads the name of a port or a domain, which by default are numbered from 1.
func (u uniqueValues) readName(t *tomlfile.Table, kind string, index int) string {
	name := tomlfile.Get(t, "name", fmt.Sprint(kind, index+1), value.Name)
	u.add(t, "name", name)
	return name
}

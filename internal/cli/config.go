package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/spvnode/spvnode"
)

const (
	configName     = "spvnode.toml"
	maxConfigBytes = 1 << 20
)

// A configFile holds the checked values of settings, by network and then by name.
// Those for every network are under "".
type configFile map[string]map[string][]string

func (f configFile) values(network, name string) []string {
	if values, ok := f[network][name]; ok {
		return values
	}
	return f[""][name]
}

// readConfig reads the data directory's config file, if it has one.
func readConfig(node spvnode.Config) (configFile, error) {
	dir, err := node.Dir()
	if err != nil {
		return nil, err
	}
	path := filepath.Join(filepath.Dir(dir), configName)
	if info, err := os.Stat(filepath.Dir(path)); err == nil && !info.IsDir() {
		return nil, fmt.Errorf("the data directory %s is a file: give --datadir a folder", filepath.Dir(path))
	}
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the data directory: %w; run this as its owner, or give --datadir another folder", err)
	}
	defer f.Close()
	data, err := readLimited(f, maxConfigBytes)
	var file configFile
	if err == nil {
		file, err = parseConfig(decodeText(data))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return file, nil
}

// parseConfig checks every value, so that a mistake shows at once, and not on the
// day that its network or command is used.
func parseConfig(text string) (configFile, error) {
	if !utf8.ValidString(text) {
		return nil, errors.New("the file is in a legacy character set: save it as UTF-8")
	}
	var document map[string]any
	if err := toml.Unmarshal([]byte(text), &document); err != nil {
		var syntax *toml.DecodeError
		if errors.As(err, &syntax) {
			line, _ := syntax.Position()
			return nil, fmt.Errorf(`line %d: %s; the file is TOML, with lines such as mode = "bloom"`, line, strings.TrimPrefix(err.Error(), "toml: "))
		}
		return nil, err
	}
	file := configFile{"": {}}
	for _, key := range slices.Sorted(maps.Keys(document)) {
		table, isTable := document[key].(map[string]any)
		if !isTable {
			if err := file.add("", key, document[key]); err != nil {
				return nil, err
			}
		} else if err := file.addTable(key, table); err != nil {
			return nil, fmt.Errorf("[%.40s]: %w", key, err)
		}
	}
	return file, nil
}

func (f configFile) addTable(name string, table map[string]any) error {
	params, err := spvnode.Config{Network: name}.Params()
	if err != nil {
		return err
	}
	if f[params.Name] != nil {
		return errors.New("this network has two tables: join them")
	}
	f[params.Name] = map[string][]string{}
	for _, key := range slices.Sorted(maps.Keys(table)) {
		if err := f.add(params.Name, key, table[key]); err != nil {
			return err
		}
	}
	return nil
}

func (f configFile) add(network, key string, value any) error {
	name, known := strings.ReplaceAll(key, "_", "-"), allSettings()
	i := slices.IndexFunc(known, func(s setting) bool { return s.name == name })
	_, repeated := f[network][name]
	switch {
	case i < 0:
		var names []string
		for _, s := range known {
			names = append(names, s.name)
		}
		return fmt.Errorf("unknown key %.20q%s", key, suggest(name, "", names))
	case repeated:
		return fmt.Errorf("%s is set twice", name)
	case name == datadirSetting.name:
		return errors.New("datadir cannot be set here, as this file is found through it: use --datadir or SPVNODE_DATADIR")
	case name == networkSetting.name && network != "":
		return errors.New("network belongs at the top, before the first table")
	}
	values, isList := value.([]any)
	if !isList {
		values = []any{value}
	} else if known[i].kind != manyValues {
		return fmt.Errorf("%s takes one value, not a list", key)
	}
	var texts []string
	for _, v := range values {
		switch v := v.(type) {
		case string, bool, int64:
			texts = append(texts, fmt.Sprint(v))
		case float64:
			texts = append(texts, strconv.FormatFloat(v, 'f', -1, 64))
		default:
			return fmt.Errorf("%s takes text, a number, true or false", key)
		}
	}
	if err := known[i].applyAll(new(settings), texts); err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	f[network][name] = texts
	return nil
}

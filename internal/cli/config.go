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
	"github.com/spvnode/spvnode/internal/text/lazy"
)

const (
	configName     = "spvnode.toml"
	maxConfigBytes = 1 << 20
)

// A configFile holds the checked values of settings, by network and then by name.
type configFile map[string]map[string][]string

// everyNetwork is the key of the settings above the file's first table.
const everyNetwork = ""

func (f configFile) values(network, name string) []string {
	if values, ok := f[network][name]; ok {
		return values
	}
	return f[everyNetwork][name]
}

// readConfig reads the data directory's config file, if it has one.
func readConfig(node spvnode.Config) (configFile, error) {
	networkDir, err := node.Dir()
	if err != nil {
		return nil, err
	}
	dataDir := filepath.Dir(networkDir)
	if info, err := os.Stat(dataDir); err == nil && !info.IsDir() {
		return nil, fmt.Errorf("the data directory %s is a file: give --datadir a folder", dataDir)
	}
	path := filepath.Join(dataDir, configName)
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the data directory: %w; "+
			"run this as its owner, or give --datadir another folder", err)
	}
	defer f.Close()
	data, err := readLimited(f, maxConfigBytes)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	file, err := parseConfig(decodeText(data))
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
	text = withPlainSpaces(text)
	var document map[string]any
	if err := toml.Unmarshal([]byte(text), &document); err != nil {
		return nil, explainSyntax(text, err)
	}
	file := configFile{everyNetwork: {}}
	for _, key := range slices.Sorted(maps.Keys(document)) {
		if table, isTable := document[key].(map[string]any); isTable {
			if err := file.addTable(key, table); err != nil {
				return nil, fmt.Errorf("[%.40s]: %w", key, err)
			}
			continue
		}
		if err := file.add(everyNetwork, key, document[key]); err != nil {
			return nil, err
		}
	}
	return file, nil
}

// stringOrSpace matches a TOML string or comment, or else one space or invisible mark.
var stringOrSpace = lazy.Regexp(`(?s:""".*?"""|'''.*?''')|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*|[\p{Zs}\p{Cf}]`)

// withPlainSpaces replaces the no-break spaces and invisible marks that come with text
// copied from a web page. Those inside strings stay.
func withPlainSpaces(text string) string {
	return stringOrSpace().ReplaceAllStringFunc(text, func(match string) string {
		if strings.ContainsAny(match[:1], `"'#`) {
			return match
		}
		return " "
	})
}

// explainSyntax adds the line to an error of the TOML parser.
func explainSyntax(text string, err error) error {
	var syntax *toml.DecodeError
	if !errors.As(err, &syntax) {
		return err
	}
	line, column := syntax.Position()
	reason := strings.TrimPrefix(err.Error(), "toml: ")
	// The parser names only the first byte of a character such as a curly quote.
	if r := runeAt(text, line, column); r >= utf8.RuneSelf && r != utf8.RuneError {
		reason = fmt.Sprintf("unexpected character %#U", r)
	}
	return fmt.Errorf(`line %d: %s; the file is TOML, with lines such as mode = "bloom"`, line, reason)
}

// runeAt returns the character at a line and a byte of it, both counted from 1.
func runeAt(text string, line, column int) rune {
	lines := strings.Split(text, "\n")
	if line < 1 || line > len(lines) || column < 1 || column > len(lines[line-1]) {
		return utf8.RuneError
	}
	r, _ := utf8.DecodeRuneInString(lines[line-1][column-1:])
	return r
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
	name := strings.ReplaceAll(key, "_", "-")
	setting, known := settingNamed(name)
	_, repeated := f[network][name]
	switch {
	case !known:
		return fmt.Errorf("unknown key %.20q%s", key, suggest(name, "", settingNames()))
	case repeated:
		return fmt.Errorf("%s is set twice", name)
	case name == datadirSetting.name:
		return errors.New("datadir cannot be set here, as this file is found through it: use --datadir or SPVNODE_DATADIR")
	case name == networkSetting.name && network != everyNetwork:
		return errors.New("network belongs at the top, before the first table")
	}
	values, isList := value.([]any)
	if isList && setting.kind != manyValues && setting.kind != wholeValues {
		return fmt.Errorf("%s takes one value, not a list", key)
	}
	if !isList {
		values = []any{value}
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
	if err := setting.applyAll(new(settings), texts); err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	f[network][name] = texts
	return nil
}

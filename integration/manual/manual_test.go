// Package manual_test checks the manual: that its links lead somewhere, that its examples
// name real commands and flags, and that they run.
package manual_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const root = "../.."

var (
	codeBlock  = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")
	codeSpan   = regexp.MustCompile("`[^`\n]*`")
	heading    = regexp.MustCompile(`(?m)^#+ (.*)$`)
	link       = regexp.MustCompile(`\]\(([^)#]*)(?:#([^)]*))?\)`)
	notInSlug  = regexp.MustCompile(`[^\w -]`)
	invocation = regexp.MustCompile("(?m)(?:^|[ (`])spvnode ([a-z][^\n|&#)`]*)")
	flagName   = regexp.MustCompile(`(?:^|[ ` + "`" + `])(--[a-z-]+)`)
)

// pages returns the paths of the manual's pages, from the repository's root.
func pages(t *testing.T) []string {
	found, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	require.NoError(t, err)
	require.NotEmpty(t, found)
	paths := []string{"README.md", "CONTRIBUTING.md"}
	for _, path := range found {
		paths = append(paths, "docs/"+filepath.Base(path))
	}
	return paths
}

func read(t *testing.T, page string) string {
	text, err := os.ReadFile(filepath.Join(root, page))
	require.NoError(t, err)
	return string(text)
}

// anchors returns the names by which links can point to a page's headings.
func anchors(text string) []string {
	var names []string
	prose := codeBlock.ReplaceAllString(text, "")
	for _, match := range heading.FindAllStringSubmatch(prose, -1) {
		name := notInSlug.ReplaceAllString(strings.ToLower(match[1]), "")
		names = append(names, strings.ReplaceAll(name, " ", "-"))
	}
	return names
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range pages(t) {
		prose := codeBlock.ReplaceAllString(read(t, page), "")
		prose = codeSpan.ReplaceAllString(prose, "")
		for _, match := range link.FindAllStringSubmatch(prose, -1) {
			file := match[1]
			anchor := match[2]
			if strings.Contains(file, "://") {
				continue
			}
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			_, err := os.Stat(filepath.Join(root, target))
			if assert.NoError(t, err, page) && anchor != "" {
				assert.Contains(t, anchors(read(t, target)), anchor, "%s links to %s", page, target)
			}
		}
	}
}

func TestReadmeListsEveryPage(t *testing.T) {
	readme := read(t, "README.md")
	for _, page := range pages(t) {
		listed := page == "README.md" || strings.Contains(readme, "("+page+")")
		assert.True(t, listed, page)
	}
}

// A reference holds the flags under each heading of docs/cli.md, which is generated
// from the commands.
type reference map[string][]string

func readReference(t *testing.T) reference {
	flags := make(reference)
	var section string
	for line := range strings.Lines(read(t, "docs/cli.md")) {
		if match := heading.FindStringSubmatch(line); match != nil {
			section = match[1]
			flags[section] = nil
		} else if strings.HasPrefix(line, "- `--") {
			flags[section] = append(flags[section], flagName.FindStringSubmatch(line)[1])
		} else if strings.Contains(line, "(#options-for-reaching-peers)") {
			flags[section] = append(flags[section], flags["Options for reaching peers"]...)
		}
	}
	return flags
}

// unknownIn returns the words of a command line that the reference lacks.
func (r reference) unknownIn(arguments string) []string {
	words := strings.Fields(strings.ReplaceAll(arguments, ",", " "))
	flags, known := r[words[0]]
	if !known {
		return words[:1]
	}
	if len(words) > 1 {
		flags = slices.Concat(flags, r[words[0]+" "+words[1]])
	}
	flags = slices.Concat(flags, r["Options of every command"])

	var unknown []string
	for _, match := range flagName.FindAllStringSubmatch(arguments, -1) {
		if !slices.Contains(flags, match[1]) {
			unknown = append(unknown, match[1])
		}
	}
	return unknown
}

func TestExamplesNameRealCommandsAndFlags(t *testing.T) {
	commands := readReference(t)
	require.Equal(t, []string{"snyc"}, commands.unknownIn("snyc --json"))
	require.Equal(t, []string{"--proxy"}, commands.unknownIn("watch add --gap 5 --proxy x"))

	checked := 0
	for _, page := range pages(t) {
		for _, code := range shellCode(read(t, page)) {
			for _, match := range invocation.FindAllStringSubmatch(code, -1) {
				arguments := strings.TrimPrefix(match[1], "spvnode ") // as in sudo -u spvnode spvnode
				// These are a command run as the user spvnode, and the text of the API's proof.
				if strings.HasPrefix(arguments, "sh ") || strings.HasPrefix(arguments, "hello ") {
					continue
				}
				assert.Empty(t, commands.unknownIn(arguments), "%s: spvnode %s", page, arguments)
				checked++
			}
		}
	}
	assert.Greater(t, checked, 100)
}

// shellCode returns a page's shell blocks, and the code within its sentences.
func shellCode(text string) []string {
	code := codeSpan.FindAllString(codeBlock.ReplaceAllString(text, ""), -1)
	for _, match := range codeBlock.FindAllStringSubmatch(text, -1) {
		if match[1] == "sh" || match[1] == "console" {
			code = append(code, match[2])
		}
	}
	return code
}

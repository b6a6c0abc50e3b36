package walletfile

import (
	"errors"
	"slices"
	"strconv"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

// BIP388 defines no file, so these are the names that its users give its two parts.
var (
	templateFields = []string{
		"descriptor_template", "description_template", "descriptorTemplate", "template", "policy", "descriptor",
	}
	keyListFields = []string{"keys_info", "keysInfo", "keys"}

	templateLine = lazy.Regexp(`(?m)^[^#\n]*?\b(` + functionPattern + `[^\n]*@\d+[/,)][^\n"]*)`)
	policyKey    = lazy.Regexp(`(?:@(\d+)["\s]*[:=]?["\s]*)?((?:\[[^\]\["]*\])?` + extendedKeyPattern + `[^\s",\]]*)`)
	brokenOrigin = lazy.Regexp(`[0-9A-Fa-f]{8}/\d`)
	anyFunction  = lazy.Regexp(functionPattern + `.*`)
)

func isPolicyRecord(d document) bool {
	return descriptor.IsTemplate(d.record.first(templateFields...).str())
}

func readPolicyRecord(im *importer, d document) error {
	var keys []string
	err := im.eachString(d.record.first(keyListFields...), "keys_info", func(key string) error {
		if len(keys) == maxFields {
			return errors.New("there are too many keys")
		}
		keys = append(keys, key)
		return nil
	})
	if err != nil {
		return err
	}
	template := d.record.first(templateFields...)
	item, err := descriptor.FromPolicy(template.str(), keys, im.net)
	if err != nil {
		return im.fail(template, err)
	}
	return im.fail(template, im.add(Entry{Item: item}, ""))
}

// readPolicyText reads a template on one line, and the keys in order on others.
// The descriptor may stand beside them, as in the BIP's examples.
func readPolicyText(im *importer, _ document) error {
	lines, err := im.statements()
	if err != nil {
		return err
	}
	var templates, spelled []line
	var keys []string
	for _, l := range lines {
		if match := templateLine().FindStringSubmatch(l.text); match != nil {
			templates = append(templates, line{number: l.number, text: match[1]})
			continue
		}
		if text := anyFunction().FindString(l.text); text != "" {
			spelled = append(spelled, line{number: l.number, text: text})
			continue
		}
		for _, match := range policyKey().FindAllStringSubmatch(l.text, -1) {
			if match[1] != "" && match[1] != strconv.Itoa(len(keys)) {
				return atLine(l.number, errors.New("the keys must be listed in order, from @0"))
			}
			keys = append(keys, match[2])
		}
		if rest := policyKey().ReplaceAllString(l.text, ""); mayHideItem(rest) || brokenOrigin().MatchString(rest) {
			return atLine(l.number, errors.New("expected an extended public key, with its origin if known"))
		}
	}
	if len(templates) != 1 {
		return errors.New("a file holds one template and its keys; import one wallet at a time")
	}
	item, err := descriptor.FromPolicy(templates[0].text, keys, im.net)
	if err != nil {
		return atLine(templates[0].number, err)
	}
	descriptors, err := im.addListed(item)
	if err != nil {
		return err
	}
	for _, l := range spelled {
		if !im.spellsOneOf(l.text, descriptors) {
			return atLine(l.number,
				errors.New("the descriptor is not the one that the template and keys give; export the wallet again"))
		}
	}
	return nil
}

func (im *importer) spellsOneOf(text string, descriptors []*descriptor.Descriptor) bool {
	spelled, _, err := descriptor.Parse(text, im.net)
	if err != nil {
		return false
	}
	return slices.ContainsFunc(descriptors, func(d *descriptor.Descriptor) bool {
		return d.String() == spelled[0].String()
	})
}

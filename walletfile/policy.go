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
	templateFields = []string{"descriptor_template", "description_template", "descriptorTemplate", "template", "policy", "descriptor"}
	keyListFields  = []string{"keys_info", "keysInfo", "keys"}

	templateLine = lazy.Regexp(`(?m)^[^#\n]*?\b(` + functionPattern + `[^\n]*@\d+[/,)][^\n"]*)`)
	policyKey    = lazy.Regexp(`(?:@(\d+)["\s]*[:=]?["\s]*)?((?:\[[^\]\["]*\])?` + extendedKeyPattern + `[^\s",\]]*)`)
	brokenOrigin = lazy.Regexp(`[0-9A-Fa-f]{8}/\d`)
	anyFunction  = lazy.Regexp(functionPattern + `.*`)
)

func isPolicyRecord(d document) bool {
	return descriptor.IsTemplate(d.record.first(templateFields...).str())
}

func readPolicyRecord(im *intake, d document) error {
	listed, err := im.list(d.record.first(keyListFields...), "keys_info")
	if err != nil {
		return err
	}
	keys := make([]string, len(listed))
	for i, key := range listed {
		keys[i] = key.str()
	}
	template := d.record.first(templateFields...)
	item, err := descriptor.FromPolicy(template.str(), keys, im.net)
	if err == nil {
		err = im.add(Entry{Item: item}, "")
	}
	return im.fail(template, err)
}

// readPolicyText reads a template on one line, and the keys in order on others.
// The descriptor may stand beside them, as in the BIP's examples.
func readPolicyText(im *intake, _ document) error {
	lines, err := im.statements()
	if err != nil {
		return err
	}
	var templates, spelled []line
	var keys []string
	for _, l := range lines {
		if match := templateLine().FindStringSubmatch(l.text); match != nil {
			templates = append(templates, line{l.number, match[1]})
			continue
		} else if text := anyFunction().FindString(l.text); text != "" {
			spelled = append(spelled, line{l.number, text})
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
	for _, l := range spelled {
		others, _, parseErr := descriptor.Parse(l.text, im.net)
		if err == nil && (parseErr != nil || !slices.ContainsFunc(descriptors, func(d *descriptor.Descriptor) bool { return d.String() == others[0].String() })) {
			return atLine(l.number, errors.New("the descriptor is not the one that the template and keys give; export the wallet again"))
		}
	}
	return err
}

package walletfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

// A document is what a form is told by and read from: a JSON object, or the
// start of a file that is not JSON.
type document struct {
	value
	record    object  // nil for text
	following []value // the JSON values after it
}

// sniffBytes is how much of a text decides its form.
const sniffBytes = 64 << 10

type form struct {
	name    string
	matches func(document) bool
	read    func(*intake, document) error
}

const (
	formList           = "list"
	formSheet          = "sheet"
	formCore           = "Bitcoin Core descriptors"
	formElectrum       = "Electrum wallet"
	formLabels         = "BIP329 labels"
	formElectrumLabels = "Electrum labels"
	formPolicy         = "wallet policy"
)

// forms is tried in order. A text is read row by row only when it is nothing
// else, as the rows of a multisig wallet would pass for wallets of their own.
var forms []form

// A UR code can hold another form, so an initialiser would refer to itself.
func init() {
	forms = []form{
		{formLabels, withField("ref"), readLabel},
		{formElectrum, withField("wallet_type", "keystore", "master_public_keys"), readElectrum},
		{formCore, withField("desc"), readCore},
		{formCore, withField("isrange"), readDescriptorInfo},
		{formPolicy, isPolicyRecord, readPolicyRecord},
		{"Specter wallet", withField("descriptor", "recv_descriptor"), readSpecter},
		{"Liana backup", isLiana, readLiana},
		{"Caravan wallet", withField("extendedPublicKeys", "quorum"), readCaravan},
		{"Coldcard generic JSON", withField(coldcardSections...), readColdcardJSON},
		{"Wasabi wallet", isWasabi, readWasabi},
		{"Cobo or Keystone account", withField("ExtPubKey", "xpub"), readSignerAccount},
		{"Coldcard cosigner export", withField(cosignerFields...), refuseCosignerFields},
		{"Specter device", isSpecterDevice, refuse(`"keys" are one signer's, and do not say which wallets use them; export the wallet, and not the device`)},
		{"Sparrow wallet file", withField("keystores"), refuse(`"keystores" may hold seeds, and is not read; export the wallet as Output Descriptor instead`)},
		{formElectrumLabels, isElectrumLabels, readElectrumLabelFile},

		{"BSMS record", holding(bsmsLine), readBSMS},
		{"UR code", startingWith(`ur:`), readUR},
		{"Specter DIY wallet", startingWith(`addwallet\s`), readAddWallet},
		{"BBQr code", startingWith(`B\$[H2Z][A-Z][0-9A-Z]{4}`), refuse("its parts are not decoded here; export the same to a file instead")},
		{"hex data", startingWith(`[0-9a-f]{200,}\s*$`), refuse("it may be an encrypted BSMS record, which is not read; export the record without encryption, or the wallet's descriptor")},
		{"Coldcard summary", holding(coldcardSummary), refuse("it shows samples of many accounts; export Generic JSON, or the multisig wallet, instead")},
		{formCore, holding(importCommand), readCoreCommands},
		{formPolicy, holding(templateLine), readPolicyText},
		{"Coldcard multisig setup", isMultisigSetup, readMultisigSetup},
		{formList, isWrapped, readWrapped},
		{"list of cosigners", isCosignerList, refuse("the keys of a multisig wallet do not tell its addresses; export the wallet's descriptor instead")},
		{formList, func(d document) bool { return d.record == nil }, readSheet},
	}
}

// withField matches JSON that has any of the names.
func withField(names ...string) func(document) bool {
	return func(d document) bool { return d.record.first(names...).present() }
}

// holding matches text.
func holding(pattern lazy.Pattern) func(document) bool {
	return func(d document) bool { return d.record == nil && pattern().MatchString(d.text) }
}

// startingWith matches text by what follows its comments, in either case.
func startingWith(pattern string) func(document) bool {
	start := lazy.Regexp(`^(?i:` + pattern + `)`)
	return func(d document) bool { return d.record == nil && start().MatchString(skipComments(d.text)) }
}

func refuse(reason string) func(*intake, document) error {
	return func(*intake, document) error { return errors.New(reason) }
}

func (im *intake) onlyLabels() bool { return im.Form == formLabels || im.Form == formElectrumLabels }

func (im *intake) read() error {
	if !looksLikeJSON(im.text) {
		comments := len(im.text) - len(skipComments(im.text))
		return im.readDocument(document{value: value{text: im.text[:min(len(im.text), min(comments, maxLineBytes)+sniffBytes)]}})
	}
	values, err := im.topValues()
	if err != nil {
		return err
	}
	return im.readValues(values, 0)
}

var errUnknownJSON = errors.New("this JSON is not a wallet export or labels of a known form; export the wallet's descriptor instead")

func (im *intake) readDocument(d document) error {
	i := slices.IndexFunc(forms, func(f form) bool { return f.matches(d) })
	if i < 0 && im.Form == formLabels && d.record["type"].present() {
		return readLabel(im, d)
	} else if i < 0 {
		return im.fail(d.value, errUnknownJSON)
	}
	name := forms[i].name
	im.Form = name
	err := forms[i].read(im, d)
	if err == nil || name == formList || name == formLabels {
		return err
	}
	if located, ok := errors.AsType[lineError](err); ok && strings.HasPrefix(err.Error(), "line ") {
		return atLine(located.line, fmt.Errorf("%s: %w", name, located.err))
	}
	return fmt.Errorf("%s: %w", name, err)
}

// readValues reads records of any form, inside the arrays and envelopes that
// bitcoin-cli and JSON-RPC put around them.
func (im *intake) readValues(values []value, depth int) error {
	const maxDepth = 4
	if len(values) > maxItems {
		return errTooMany
	}
	for i, v := range values {
		d := document{value: v, following: values[i+1:]}
		var err error
		if !v.isArray() && !v.isString() {
			d.record, err = im.object(v)
		}
		switch {
		case err != nil:
		case depth > maxDepth:
			err = im.fail(v, errUnknownJSON)
		case v.isArray():
			err = im.readValues(activeFirst(v), depth+1)
		case v.isString():
			im.Form = formList
			_, err = im.addListed(v.str())
			err = im.fail(v, err)
		case d.record["descriptors"].isArray():
			err = im.readValues(activeFirst(d.record["descriptors"]), depth+1)
		case d.record["result"].present():
			err = im.readValues([]value{d.record["result"]}, depth+1)
		default:
			if err = im.readDocument(d); im.Form == formElectrum {
				return err // what follows are its patches
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

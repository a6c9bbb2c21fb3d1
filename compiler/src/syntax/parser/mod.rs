//! Recursive descent over the tokens. Chains are read by loops, so only real nesting uses the stack.

mod expr;
mod field;

use super::ast::{
    ASSIGN_EGRESS, Body, Expr, ExprForm, File, Form, Import, Item, Joint, Literal, Name, Operator, Policy,
    State,
};
use super::fault::{Fault, Result};
use super::lexer::{self, ITEM_KEYWORDS, Kind, Layout, Lexer, Token};
use super::limits;
use crate::source::Span;
use snapnet_bytecode::Value;
use std::collections::BTreeSet;
use std::rc::Rc;

/// What to tell someone whose arithmetic was taken for a policy.
pub const BRACKETS: &str =
    "arithmetic stands in brackets of its own, as in `(a + 1) > b` or `ttl <- (ttl - 1)`";

/// It is no keyword, so a file may also use it as a name.
const REASSEMBLE: &str = "reassemble";

pub struct Parser<'a> {
    lexer: Lexer<'a>,
    token: Token<'a>,
    /// The token before this one.
    last: Span,
    depth: usize,
    /// How many more terms and expressions the program may have.
    room: &'a mut usize,
    variables: BTreeSet<Rc<str>>,
    /// Set while the token follows an `else` branch.
    ended_else: Option<ElseBranch>,
    brackets: expr::Brackets,
    warnings: &'a mut Vec<Fault>,
}

/// How an `if` with its last `else` was laid out.
#[derive(Clone, Copy)]
struct ElseBranch {
    opening: Layout,
    keyword: Layout,
    branch: Layout,
    span: Span,
}

impl ElseBranch {
    /// Whether a reader would take a term at `next` for a part of the branch.
    fn seems_to_hold(&self, next: Layout) -> bool {
        let block = self.branch.starts_line() && self.branch.column > self.keyword.indent;
        if next.starts_line() {
            block && next.column >= self.branch.column
                || next.column > self.opening.column.max(self.keyword.indent)
        } else {
            block && next.line == self.branch.line
        }
    }
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, file: u32, room: &'a mut usize, warnings: &'a mut Vec<Fault>) -> Result<Self> {
        let mut lexer = Lexer::new(text, file);
        let token = lexer.token()?;
        let (last, variables) = (token.span, BTreeSet::new());
        Ok(Parser {
            lexer,
            token,
            last,
            depth: 0,
            room,
            variables,
            ended_else: None,
            brackets: Default::default(),
            warnings,
        })
    }

    pub fn whole_file(mut self) -> Result<File> {
        let mut items = Vec::new();
        while self.token.kind != Kind::End {
            items.push(self.item()?);
            self.eat(";")?;
        }
        Ok(File { items, variables: self.variables })
    }

    pub fn whole_expr(mut self) -> Result<Expr> {
        let expr = self.arithmetic()?;
        if self.token.kind == Kind::End { Ok(expr) } else { Err(self.expected("the end of the value")) }
    }

    pub fn whole_policy(mut self) -> Result<Policy> {
        let policy = self.policy()?;
        if self.token.kind == Kind::End { Ok(policy) } else { Err(self.expected("`&`, `|` or the end")) }
    }

    fn advance(&mut self) -> Result<()> {
        self.last = self.token.span;
        self.ended_else = None;
        self.token = self.lexer.token()?;
        Ok(())
    }

    fn eat(&mut self, text: &str) -> Result<bool> {
        if self.token.text == text { self.advance().map(|()| true) } else { Ok(false) }
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text)? { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    fn close(&mut self, text: &str, opening: Span) -> Result<()> {
        self.expect(text).map_err(|fault| fault.label(opening, "opened here"))
    }

    fn expected(&self, what: &str) -> Fault {
        let found = match self.token.kind {
            Kind::End => "the end of the text".to_owned(),
            Kind::Literal(Literal::String(_)) => "a string".to_owned(),
            _ => format!("`{}`", self.token.text),
        };
        let fault = Fault::at(self.token.span, format!("expected {what}, found {found}"));
        match self.token.text {
            "and" => fault.help("write `&`"),
            "or" => fault.help("write `|`"),
            _ if self.token.kind == Kind::Arithmetic || self.token.text.starts_with('-') => {
                fault.help(BRACKETS)
            }
            _ => fault,
        }
    }

    fn count(&mut self) -> Result<()> {
        *self.room = self.room.checked_sub(1).ok_or_else(|| too_large(self.token.span))?;
        Ok(())
    }

    fn nested<T>(&mut self, parse: fn(&mut Self) -> Result<T>) -> Result<T> {
        self.count()?;
        if self.depth == limits::DEPTH {
            return Err(too_deep(self.token.span));
        }
        self.depth += 1;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }

    fn take_name(&mut self) -> Result<Name> {
        self.count()?;
        let name = Name { text: self.token.text.into(), span: self.token.span };
        self.advance().map(|()| name)
    }

    fn name(&mut self) -> Result<Name> {
        match self.token.kind {
            Kind::Name => self.take_name(),
            _ if lexer::is_keyword(self.token.text) => {
                Err(self.expected("a name").help(format!("`{}` is a keyword", self.token.text)))
            }
            _ => Err(self.expected("a name")),
        }
    }

    /// A name, or any text in quotes.
    fn name_or_string(&mut self, what: &str) -> Result<Name> {
        match &self.token.kind {
            Kind::Literal(Literal::String(string)) => {
                let text = String::from_utf8_lossy(&lexer::unescape(string)).into();
                Ok(Name { text, ..self.take_name()? })
            }
            Kind::Name | Kind::Literal(_) => self.take_name(),
            _ => Err(self.expected(what)),
        }
    }

    /// One or more of something, with commas between and perhaps after them.
    fn list<T>(&mut self, closing: &str, parse: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let opening = self.last;
        let mut list = vec![parse(self)?];
        while self.eat(",")? && self.token.text != closing {
            list.push(parse(self)?);
        }
        self.close(closing, opening).map(|()| list)
    }

    fn item(&mut self) -> Result<Item> {
        if self.eat("const")? {
            let (name, parameters) = self.heading()?;
            let value = self.expr()?;
            if matches!(
                self.token.kind,
                Kind::Arithmetic | Kind::Joint(Joint::Union | Joint::Or | Joint::And)
            ) {
                return Err(self.expected("the next definition").help(BRACKETS));
            }
            Ok(match parameters.is_empty() {
                true => Item::Const(name, Rc::new(value)),
                false => Item::Function(name, parameters, Body::Const(value)),
            })
        } else if self.eat("enum")? {
            let name = self.name()?;
            self.expect("{")?;
            Ok(Item::Enum(name, self.list("}", Self::name)?))
        } else if self.eat("state")? {
            self.state().map(|state| Item::State(state.into()))
        } else if self.token.text == "field" {
            self.field()
        } else if self.eat(REASSEMBLE)? {
            Ok(Item::Reassemble(self.last, if self.eat("if")? { Some(self.expr()?) } else { None }))
        } else if self.eat("import")? {
            self.import().map(Item::Import)
        } else if self.eat("policy")? {
            let (name, parameters) = self.heading()?;
            let policy = self.policy()?;
            if self.token.kind == Kind::End || self.starts_item() || self.token.text == REASSEMBLE {
                return Ok(match parameters.is_empty() {
                    true => Item::Policy(name, Rc::new(policy)),
                    false => Item::Function(name, parameters, Body::Policy(policy)),
                });
            }
            let fault = self.expected("`;`, `+` or the next definition");
            Err(match self.token.text {
                "else" => fault.help("an `else` branch is one term: put a longer one in brackets"),
                _ => fault,
            })
        } else {
            Err(self
                .expected("`policy`, `const`, `enum`, `state`, `field`, `import` or `reassemble`")
                .help("a file is a list of definitions, and the program is `policy main = …`")
                .suggest(self.token.text, ITEM_KEYWORDS))
        }
    }

    fn starts_item(&self) -> bool {
        self.token.kind == Kind::Fixed && ITEM_KEYWORDS.contains(&self.token.text)
            || self.starts_field()
            || self.starts_reassemble()
    }

    /// After a `;`, the word could also be a policy of the file's own. It is that if the file defines it.
    fn starts_reassemble(&self) -> bool {
        self.token.text == REASSEMBLE && (self.peek(1) == "if" || !self.lexer.defines(REASSEMBLE))
    }

    /// A definition's name and parameters, with the `=` after them.
    fn heading(&mut self) -> Result<(Name, Vec<Name>)> {
        let name = self.name()?;
        let parameters = if self.eat("(")? { self.list(")", Self::name)? } else { Vec::new() };
        self.expect("=").map(|()| (name, parameters))
    }

    fn binding(&mut self) -> Result<(Name, Rc<Expr>)> {
        let name = self.name()?;
        self.expect("=")?;
        Ok((name, Rc::new(self.arithmetic()?)))
    }

    fn state(&mut self) -> Result<State> {
        let name = if self.token.text == "state" { self.take_name()? } else { self.name()? };
        self.variables.insert(name.text.clone());
        let mut state = State { name, capacity: None, expire: None, window: None, replicas: None, at: None };
        while self.token.kind == Kind::Name && !self.starts_field() && self.token.text != REASSEMBLE {
            let option = self.take_name()?;
            let repeated = match &*option.text {
                "capacity" => state.capacity.replace(self.expr()?).is_some(),
                "expire" => state.expire.replace(self.expr()?).is_some(),
                "window" => state.window.replace(self.expr()?).is_some(),
                "replicas" => state.replicas.replace(self.expr()?).is_some(),
                "at" => state.at.replace(self.name_or_string("a switch")?).is_some(),
                unknown => {
                    return Err(Fault::at(option.span, format!("`{unknown}` is not an option of `state`"))
                        .help("the options are as in `state s capacity 1000 expire 30s at C6`")
                        .suggest(unknown, ["capacity", "expire", "window", "replicas"]));
                }
            };
            if repeated {
                return Err(Fault::at(option.span, format!("`{}` is given twice", option.text)));
            }
        }
        Ok(state)
    }

    fn import(&mut self) -> Result<Import> {
        let is_file = matches!(self.token.kind, Kind::Literal(Literal::String(_)));
        let target = self.name_or_string("a library policy, or a file in quotes")?;
        let arguments = if self.eat("(")? { self.list(")", Self::binding)? } else { Vec::new() };
        let alias = match self.eat("as")? {
            true => self.name()?,
            false if is_file => stem(&target)?,
            false => target.clone(),
        };
        Ok(Import { target, is_file, arguments, alias })
    }

    fn policy(&mut self) -> Result<Policy> {
        self.chain(&[Joint::Union, Joint::Sequence, Joint::Or, Joint::And])
    }

    fn chain(&mut self, joints: &[Joint]) -> Result<Policy> {
        let [joint, tighter @ ..] = joints else { return self.nested(Self::term) };
        let mut operands = vec![self.chain(tighter)?];
        // The nearest `if` without brackets among the operands, whose `else` looks as if it might go on.
        let mut open = None;
        while self.token.kind == Kind::Joint(*joint) {
            let ended_else = self.ended_else;
            if !self.join(*joint)? {
                break;
            }
            if *joint == Joint::Sequence {
                self.watch_for_drop(&mut open, ended_else, &operands[operands.len() - 1]);
            }
            operands.push(self.chain(tighter)?);
        }
        if operands.len() == 1 {
            return Ok(operands.remove(0));
        }
        let span = operands[0].span.to(operands[operands.len() - 1].span);
        Ok(Policy { form: Form::Chain(*joint, operands), span })
    }

    /// Warns if the next step is a `drop` that was meant for the `else` branch before it: it is on that branch's
    /// line, or it would drop the packets that a `then` branch has just rewritten or given a port.
    #[inline(never)]
    fn watch_for_drop(
        &mut self,
        open: &mut Option<(ElseBranch, bool)>,
        ended: Option<ElseBranch>,
        last: &Policy,
    ) {
        if let (Some(branch), Form::Cases(arms, _)) = (ended, &last.form) {
            // A step that is indented like the branch has its warning already.
            let is_told = branch.seems_to_hold(self.token.layout);
            *open = (!is_told).then(|| (branch, arms.iter().any(|(_, then)| writes_a_field(then))));
        }
        if (&self.token.kind, self.token.text) == (&Kind::Fixed, "drop")
            && let Some((branch, forwards)) = open.take()
            && (forwards || self.token.layout.line == branch.branch.line)
        {
            self.warnings.push(
                Fault::new("this `drop` lies outside the `if`, so it drops the packets of every branch")
                    .label(self.token.span, "runs whichever branch was taken")
                    .label(branch.span, "the `else` branch is this one term")
                    .help("write `else (…; drop)`, or put the `if` in brackets if all are to be dropped"),
            );
        }
    }

    /// Takes the joint that is next, and says whether an operand must follow.
    fn join(&mut self, joint: Joint) -> Result<bool> {
        let ended_else = self.ended_else;
        self.advance()?;
        let ends =
            self.token.kind == Kind::End || self.starts_item() || matches!(self.token.text, "else" | ")");
        if joint == Joint::Sequence && ends {
            return Ok(false);
        }
        if let Some(branch) = ended_else.filter(|branch| branch.seems_to_hold(self.token.layout)) {
            self.warnings.push(
                Fault::new("this is indented like a part of the `else` branch, but lies outside the `if`")
                    .label(self.token.span, "runs whichever branch was taken")
                    .label(branch.span, "the `else` branch is this one term")
                    .help("put the whole branch in brackets, or indent this line like the `if`"),
            );
        }
        Ok(true)
    }

    fn term(&mut self) -> Result<Policy> {
        let start = self.token.span;
        let is_expression = self.token.text == "(" && self.is_compared();
        let form = match (&self.token.kind, self.token.text) {
            _ if is_expression => self.primitive()?,
            (Kind::Name, "let") if self.peek(1) == "(" || self.peek(2) == "=" && self.is_name_next() => {
                self.naming()?
            }
            (Kind::Name, "for") if self.is_name_next() && self.peek(2) == "in" => self.repetition()?,
            (Kind::Not, _) => {
                self.advance()?;
                Form::Not(Box::new(self.nested(Self::term)?))
            }
            (Kind::Fixed, "(") => return self.bracketed(),
            (Kind::Fixed, "id") => self.advance().map(|()| Form::Id)?,
            (Kind::Fixed, "drop") => self.advance().map(|()| Form::Drop)?,
            (Kind::Fixed, "atomic") => {
                self.advance()?;
                Form::Atomic(Box::new(self.bracketed()?))
            }
            (Kind::Fixed, "if") => self.cases()?,
            (Kind::Name | Kind::Literal(_), _) => self.primitive()?,
            _ => return Err(self.expected("a policy")),
        };
        Ok(Policy { form, span: start.to(self.last) })
    }

    fn bracketed(&mut self) -> Result<Policy> {
        let opening = self.token.span;
        self.expect("(")?;
        let policy = self.policy()?;
        self.close(")", opening).map(|()| policy)
    }

    fn cases(&mut self) -> Result<Form> {
        let opening = self.token.layout;
        let mut arms = Vec::new();
        loop {
            let start = self.token.span;
            self.advance()?;
            let condition = self.policy()?;
            self.expect("then").map_err(|fault| fault.label(start, "for this `if`"))?;
            arms.push((condition, self.policy()?));
            let keyword = self.token.layout;
            self.expect("else").map_err(|fault| {
                fault
                    .label(start, "for this `if`")
                    .help("terms are joined by `;`, and every `if` has an `else`: `else id` does nothing")
            })?;
            if (&self.token.kind, self.token.text) != (&Kind::Fixed, "if") {
                let branch = self.token.layout;
                let otherwise = self.nested(Self::term)?;
                self.ended_else = Some(ElseBranch { opening, keyword, branch, span: otherwise.span });
                return Ok(Form::Cases(arms, Box::new(otherwise)));
            }
        }
    }

    /// The text of the token so many after this one.
    fn peek(&self, ahead: usize) -> &'a str {
        let mut lexer = self.lexer.clone();
        (0..ahead).map(|_| lexer.token().map_or("", |token| token.text)).fold("", |_, text| text)
    }

    fn is_name_next(&self) -> bool {
        self.lexer.clone().token().is_ok_and(|token| token.kind == Kind::Name)
    }

    /// `let x = e`, or `let (a, b) = e`.
    #[inline(never)]
    fn naming(&mut self) -> Result<Form> {
        self.advance()?;
        let names = if self.eat("(")? { self.list(")", Self::name)? } else { vec![self.name()?] };
        self.expect("=")?;
        Ok(Form::Let(names, Box::new(self.expr()?)))
    }

    /// `for i in members do term`.
    #[inline(never)]
    fn repetition(&mut self) -> Result<Form> {
        self.advance()?;
        let name = self.name()?;
        self.expect("in")?;
        let members = Box::new(self.expr()?);
        self.expect("do")?;
        Ok(Form::For(name, members, Box::new(self.nested(Self::term)?)))
    }

    /// A test, a write, or a name on its own.
    fn primitive(&mut self) -> Result<Form> {
        let left = self.expr()?;
        match self.token.kind {
            Kind::Operator(operator) => {
                self.advance()?;
                Ok(Form::Binary(operator, Box::new([left, self.expr()?])))
            }
            Kind::Name if self.token.text == "in" => {
                self.advance()?;
                Ok(Form::Binary(Operator::In, Box::new([left, self.expr()?])))
            }
            Kind::Step(operator) => {
                let one =
                    Expr { form: ExprForm::Literal(Literal::Value(Value::Int(1))), span: self.token.span };
                self.advance().map(|()| Form::Binary(operator, Box::new([left, one])))
            }
            _ => Ok(Form::Bare(Box::new(left))),
        }
    }
}

/// Whether a policy's own text writes a field of the packet.
fn writes_a_field(policy: &Policy) -> bool {
    match &policy.form {
        Form::Binary(Operator::Assign, sides) => matches!(sides[0].form, ExprForm::Name(_)),
        Form::Bare(expr) => matches!(&expr.form, ExprForm::Name(name) if &*name.text == ASSIGN_EGRESS),
        Form::Atomic(inner) | Form::For(.., inner) => writes_a_field(inner),
        Form::Chain(_, parts) => parts.iter().any(writes_a_field),
        Form::Cases(arms, otherwise) => {
            arms.iter().any(|(_, then)| writes_a_field(then)) || writes_a_field(otherwise)
        }
        _ => false,
    }
}

/// The name that a file gets when it is imported without `as`.
fn stem(path: &Name) -> Result<Name> {
    let file = path.text.rsplit('/').next().unwrap_or_default();
    let stem = file.rsplit_once('.').map_or(file, |(stem, _)| stem);
    match Lexer::new(stem, 0).token() {
        Ok(Token { kind: Kind::Name, text, .. }) if text == stem && !stem.contains('.') => {
            Ok(Name { text: stem.into(), span: path.span })
        }
        _ => Err(Fault::at(path.span, "this file's stem cannot be the name of a module")
            .help("give it one with `as NAME`")),
    }
}

pub fn too_deep(span: Span) -> Fault {
    Fault::at(span, format!("the policy nests more than {} levels deep", limits::DEPTH))
        .help("chains of `else if`, `+` and `;` without brackets count as one level, whatever their length")
}

pub fn too_large(span: Span) -> Fault {
    Fault::at(span, format!("the policy expands to more than {} terms", limits::SIZE)).help(
        "every use of a name, every round of a `for` and every import counts as a copy of its definition",
    )
}

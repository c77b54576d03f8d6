import django.db.models.deletion
import margin_admin.clock
import margin_admin.fields
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('calls', '0010_movements'),
        ('feeds', '0008_evidence'),
        ('governance', '0005_exempt_from_sso'),
        ('members', '0002_account_dates'),
    ]

    operations = [
        migrations.CreateModel(
            name='BankEntry',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('identity', models.TextField(db_index=True, help_text='Its name among the entries of the feed.')),
                ('booked_at', models.DateTimeField(db_index=True)),
                ('is_timed', models.BooleanField(default=True, help_text='Otherwise the bank gave only the date.')),
                ('amount', margin_admin.fields.MoneyField(help_text='Negative goes out.')),
                ('bank_reference', models.TextField(blank=True, db_index=True)),
                ('uetr', models.TextField(blank=True, db_index=True, verbose_name='UETR')),
                ('end_to_end_id', models.TextField(blank=True, db_index=True)),
                ('is_reversal', models.BooleanField(default=False, help_text='The bank marks it as one.')),
                ('remittance', models.TextField(blank=True)),
                ('counterparty', models.TextField(blank=True)),
                ('counterparty_account', models.TextField(blank=True)),
                ('house_account', models.TextField(blank=True)),
                ('doubt', models.TextField(blank=True, help_text='What its files leave unclear.')),
                ('status', models.CharField(choices=[('waiting', 'Waiting'), ('matched', 'Matched'), ('assigned', 'Assigned'), ('not_members', "Not members' money"), ('ignored', 'Not a separate entry'), ('withdrawn', 'Withdrawn')], db_index=True, max_length=12)),
                ('why', models.TextField(help_text='Why it waits, or how it was matched.')),
                ('reversed_at', models.DateTimeField(blank=True, help_text='When the bank booked its reversal.', null=True)),
                ('received_at', models.DateTimeField(default=margin_admin.clock.now)),
                ('account', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='bank_entries', to='members.account')),
                ('call', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='calls.call')),
                ('likely_account', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.account')),
                ('movement', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='bank_entries', to='calls.movement')),
                ('original', models.ForeignKey(blank=True, help_text='What it reverses.', null=True, on_delete=django.db.models.deletion.PROTECT, related_name='reversals', to='bank.bankentry')),
                ('payment', models.OneToOneField(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='bank_entry', to='calls.recordedpayment')),
                ('proposal', models.ForeignKey(blank=True, help_text='The last that was approved.', null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='governance.proposal')),
            ],
            options={
                'verbose_name': 'bank entry',
                'verbose_name_plural': 'bank entries',
                'ordering': ['-booked_at', '-id'],
            },
        ),
        migrations.CreateModel(
            name='BankStatement',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('closed_at', models.DateTimeField(db_index=True)),
                ('house_account', models.TextField(blank=True)),
                ('statement_id', models.TextField(blank=True)),
                ('opening', margin_admin.fields.MoneyField(blank=True, null=True)),
                ('closing', margin_admin.fields.MoneyField()),
                ('delivery', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='bank_statements', to='feeds.delivery')),
            ],
            options={
                'ordering': ['-closed_at', '-id'],
            },
        ),
    ]
